/** A moment among the calls of `disconnectUser`. Only a check that is under way keeps later ones alive. */
export class Moment {
  #id: string | undefined;
  #next: Moment | undefined;

  /** Ends this moment with the disconnection of a user, and gives the next. */
  end(id: string): Moment {
    this.#id = id;
    return (this.#next = new Moment());
  }

  /** Whoever looked the user up at this moment may have looked before the ban. */
  hasSinceDisconnected(id: string | undefined): boolean {
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- a walk along the chain
    for (let at: Moment = this; at.#next; at = at.#next) if (at.#id === id) return true;
    return false;
  }
}
