import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Writes the block of the installed manual that begins with `// name` to a file of that name. */
export function copyFromManual(page, name, folder = '.') {
  const blocks = readFileSync(`node_modules/molinillo/docs/${page}`, 'utf8').split(/^```\w*\n/m);
  writeFileSync(
    join(folder, name),
    blocks.find((block) => block.startsWith(`// ${name}\n`)),
  );
}
