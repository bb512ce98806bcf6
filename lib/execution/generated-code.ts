let generationForbidden = false;
/** Makes each source differ. V8 would share one compilation among equal ones, and fit it to none of them. */
let generated = 0;

/** False once the runtime has refused to generate code. */
export function canGenerateCode(): boolean {
  return !generationForbidden;
}

/** Runs `body`, in which `references` is the given list. Gives null where the runtime forbids code generation. */
export function runGenerated<T>(body: string, references: readonly unknown[]): T | null {
  generated++;
  try {
    return new Function('references', `'use strict'; // ${generated}\n${body}`)(references) as T;
  } catch (error) {
    if (!(error instanceof EvalError)) throw error;
    generationForbidden = true;
    return null;
  }
}
