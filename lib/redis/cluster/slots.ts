// The partition of each topic, and the slot of each partition, are part of the stored format.

export const PARTITIONS = 256;
const SLOTS_PER_PARTITION = 16_384 / PARTITIONS;

/** Redis Cluster's slot for a hash tag of ASCII characters: its CRC-16/XMODEM, less the top two bits. */
export function slotOf(tag: string): number {
  let crc = 0;
  for (let i = 0; i < tag.length; i++) {
    crc ^= tag.charCodeAt(i) << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc & 0x3fff;
}

export function partitionOf(id: string): number {
  return Math.floor(slotOf(id) / SLOTS_PER_PARTITION);
}

/** A partition's hash tag is the least number whose slot is in its range, so partitions spread as evenly as slots do. */
export function partitionTags(): string[] {
  const tags: string[] = [];
  for (let number = 0, found = 0; found < PARTITIONS; number++) {
    const partition = partitionOf(String(number));
    if (tags[partition] !== undefined) continue;
    tags[partition] = String(number);
    found++;
  }
  return tags;
}
