// Pairs each export of a released package with today's, in one program, so that both share their dependencies' types.
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { Comparison } from './comparison.js';

const OPTIONS = {
  strict: true,
  noEmit: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  types: ['node'],
};

/** Both are folders, side by side, with a package.json and built declarations. */
export function comparePackages(released, current, { madeByUs, readByUs }, options = OPTIONS) {
  const [before, after] = [released, current].map(entriesOf);
  const probe = join(dirname(released), 'probe.mts');
  const host = { ...ts.createCompilerHost(options), getCurrentDirectory: () => dirname(probe) };
  const entries = ts.createProgram([...before.values(), ...after.values()], options, host);

  const breaks = [];
  const pairs = [];
  let compared = 0;
  for (const [entry, file] of before) {
    if (!after.has(entry)) {
      breaks.push(`${entry}: is gone`);
      continue;
    }
    const today = usesOfExports(entries, after.get(entry));
    for (const [what, { name, spellings }] of usesOfExports(entries, file)) {
      compared++;
      const label = `${entry}: ${name}`;
      if (!today.has(what)) breaks.push(`${label}: is no longer exported as a ${what.split(' ')[0]}`);
      else {
        const isValue = what.startsWith('value');
        const ways =
          isValue || madeByUs.includes(name)
            ? ['read']
            : readByUs.includes(name)
              ? ['pass']
              : ['read', 'pass'];
        for (const spell of spellings)
          pairs.push({ label, ways, types: [file, after.get(entry)].map(spell) });
      }
    }
  }

  writeFileSync(
    probe,
    pairs.map(({ types }, i) => `export type Pair${i} = [${types.join(', ')}];\n`).join(''),
  );
  const program = ts.createProgram([probe], options, host, entries);
  const checker = program.getTypeChecker();
  const comparison = new Comparison(checker, madeByUs);
  const source = program.getSourceFile(probe);
  for (const [i, { label, ways }] of pairs.entries()) {
    const [old, now] = source.statements[i].type.elements.map((node) => checker.getTypeFromTypeNode(node));
    for (const way of ways) breaks.push(...comparison.compare(old, now, way).map((line) => label + line));
  }

  // A type that does not resolve is `any`, which would hide whatever became of it.
  for (const file of program.getSourceFiles()) {
    if (file !== source && ![released, current].some((folder) => file.fileName.startsWith(folder))) continue;
    for (const { start, messageText } of program.getSemanticDiagnostics(file)) {
      const place =
        file === source ? pairs[file.getLineAndCharacterOfPosition(start).line].label : file.fileName;
      breaks.push(`${place}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`);
    }
  }
  return { compared, breaks: [...new Set(breaks)] };
}

/** The declaration file of each entry point, as TypeScript finds it for an `import`. */
function entriesOf(folder) {
  const { name, exports } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const entries = new Map();
  for (const entry of Object.keys(exports).map((path) => name + path.slice(1))) {
    const importer = join(folder, 'importer.mts');
    const { resolvedModule } = ts.resolveModuleName(
      entry,
      importer,
      OPTIONS,
      ts.sys,
      undefined,
      undefined,
      ts.ModuleKind.ESNext,
    );
    if (resolvedModule?.extension === ts.Extension.Dts) entries.set(entry, resolvedModule.resolvedFileName);
  }
  if (entries.size === 0) throw new Error(`${folder} has no entry point with types.`);
  return entries;
}

/** A type argument that differs from each other one. A parameter that must be a `User` gets one. */
function argumentFor({ constraint }, index) {
  const user = constraint?.typeName?.text === 'User' ? ', roles: string[], claims: {}' : '';
  return `{ key${index}: { value: ${index} }${user} }`;
}

/** How a program can write each export's type: a generic one with its defaults, and with arguments of its own. */
function usesOfExports(program, file) {
  const checker = program.getTypeChecker();
  const uses = new Map();
  for (const exported of checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(file)),
  )) {
    const { name } = exported;
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    const parameters = symbol.declarations?.find((node) => node.typeParameters)?.typeParameters ?? [];
    const own = parameters.length > 0 ? `<${parameters.map(argumentFor)}>` : '';
    const at = (path) => `import(${JSON.stringify(path.replace(/\.d\.ts$/, '.js'))}).${name}`;

    if (symbol.flags & ts.SymbolFlags.Value && !exported.declarations.some(ts.isTypeOnlyExportDeclaration))
      uses.set(`value ${name}`, { name, spellings: [(path) => `typeof ${at(path)}${own}`] });
    if (symbol.flags & ts.SymbolFlags.Type) {
      const lists = new Set(parameters.every((node) => node.default) ? ['', own] : [own]);
      uses.set(`type ${name}`, { name, spellings: [...lists].map((list) => (path) => at(path) + list) });
    }
  }
  return uses;
}
