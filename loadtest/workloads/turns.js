/** Lets one server be driven at a time, first come, first served. */
export class Turns {
  #waiting = [];
  #taken = false;

  async take(work) {
    await this.#acquire();
    try {
      return await work();
    } finally {
      this.#release();
    }
  }

  /** Inside `take`: lets each of the others have a turn, and then goes on. */
  pass() {
    this.#release();
    return this.#acquire();
  }

  async #acquire() {
    if (this.#taken) await new Promise((resolve) => this.#waiting.push(resolve));
    this.#taken = true;
  }

  #release() {
    const next = this.#waiting.shift();
    if (next) next();
    else this.#taken = false;
  }
}
