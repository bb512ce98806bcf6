export const sum = (values) => values.reduce((total, value) => total + value, 0);

/** Interpolates between neighbours, so that the median of two values is their mean. */
export function quantile(values, fraction) {
  const sorted = Float64Array.from(values).sort();
  const rank = (sorted.length - 1) * fraction;
  const below = sorted[Math.floor(rank)];
  return below + (sorted[Math.ceil(rank)] - below) * (rank % 1);
}

export const median = (values) => quantile(values, 0.5);
