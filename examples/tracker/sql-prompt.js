// Stands in for psql, which cannot reach a PGlite. It reads only the server's own terminal, and tells Molinillo nothing.
import { createInterface } from 'node:readline';
import { transaction } from './database.js';

export function openSqlPrompt() {
  const prompt = createInterface({ input: process.stdin, output: process.stdout, prompt: 'sql> ' });
  let isOpen = true;
  let lastLine = Promise.resolve();

  prompt.on('line', (line) => {
    lastLine = lastLine.then(async () => {
      await run(line.trim());
      if (isOpen) prompt.prompt();
    });
  });
  prompt.on('close', () => (isOpen = false));
  // While it reads a terminal, readline takes Ctrl-C for itself.
  prompt.on('SIGINT', () => process.emit('SIGINT'));
  prompt.prompt();
  return prompt;
}

async function run(statement) {
  if (statement === '') return;
  if (/^(begin|start)\b/i.test(statement)) {
    console.log('Error: each line is one statement, and is committed at once.');
    return;
  }
  try {
    const { rows, rowCount, affectedRows } = await transaction((tx) => tx.query(statement));
    if (rows.length > 0) console.table(rows);
    else console.log(`Rows: ${rowCount ?? affectedRows ?? 0}`);
  } catch (error) {
    console.log(`Error: ${error.message}`);
  }
}
