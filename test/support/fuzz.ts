/** Settings for `fc.assert`. The defaults are quick and repeatable; FUZZ_RUNS and FUZZ_SEED search further. */
export const fuzz = {
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: Number(process.env.FUZZ_RUNS ?? 300),
  // AVA does not print an error's cause.
  includeErrorInReport: true,
};
