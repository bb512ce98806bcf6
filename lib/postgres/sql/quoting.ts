export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** An escape string means the same whatever `standard_conforming_strings` is. */
export function quoteText(text: string): string {
  return `E'${text.replaceAll('\\', '\\\\').replaceAll("'", "''")}'`;
}
