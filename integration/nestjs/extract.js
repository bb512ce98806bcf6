// The manual's program is compiled and run with the rest.
import { readFileSync, writeFileSync } from 'node:fs';

const page = readFileSync('node_modules/molinillo/docs/nestjs.md', 'utf8');
writeFileSync('app/main.ts', /^\/\/ main\.ts\n.*?(?=^```)/ms.exec(page)[0]);
