export interface MediaType {
  /** `type/subtype`, in lower case. */
  readonly type: string;
  /** Names are in lower case, and values have lost their quotes. */
  readonly parameters: ReadonlyMap<string, string>;
}

/** Reads a Content-Type, or one range of an Accept. Parts that are not `name=value` are passed over. */
export function parseMediaType(text: string): MediaType {
  const [type, ...parts] = splitOutsideQuotes(text, ';');
  const parameters = new Map<string, string>();
  for (const part of parts) {
    const equals = part.indexOf('=');
    if (equals === -1) continue;
    const value = part.slice(equals + 1).trim();
    const quoted = value.startsWith('"') && value.endsWith('"');
    parameters.set(part.slice(0, equals).trim().toLowerCase(), quoted ? value.slice(1, -1) : value);
  }
  return { type: type.trim().toLowerCase(), parameters };
}

export function parseMediaRanges(accept: string): MediaType[] {
  return splitOutsideQuotes(accept, ',').map(parseMediaType);
}

function splitOutsideQuotes(text: string, separator: string): string[] {
  const parts: string[] = [];
  let start = 0;
  let quoted = false;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') {
      quoted = !quoted;
    } else if (quoted) {
      if (character === '\\') at++;
    } else if (character === separator) {
      parts.push(text.slice(start, at));
      start = at + 1;
    }
  }
  parts.push(text.slice(start));
  return parts;
}
