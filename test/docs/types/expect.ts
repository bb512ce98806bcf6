// The files in this folder are type-checked and never run.

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** `typeOf(value).is<T>(true)` compiles only if the type is exactly `T`, so `any` does not pass. */
export declare function typeOf<Actual>(value: Actual): {
  is<Expected>(proof: Same<Actual, Expected>): void;
};

/** `fits<A, B>(false)` compiles only if an `A` cannot be used as a `B`. */
export declare function fits<Value, Target>(proof: [Value] extends [Target] ? true : false): void;
