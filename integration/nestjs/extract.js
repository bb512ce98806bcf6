// The manual's programs are compiled and run with the rest.
import { readFileSync, writeFileSync } from 'node:fs';

const page = readFileSync('node_modules/molinillo/docs/nestjs.md', 'utf8');
for (const [source, name] of page.matchAll(/^\/\/ (\w+\.ts)\n.*?(?=^```)/gms))
  writeFileSync(`app/${name}`, source);
