/** Disposes of what it is given, last first. Node 20 has no AsyncDisposableStack. */
export class Cleanup implements AsyncDisposable {
  private readonly items: AsyncDisposable[] = [];

  use<T extends AsyncDisposable>(item: T): T {
    this.items.push(item);
    return item;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await using _last = this.items.shift();
    if (this.items.length > 0) await this[Symbol.asyncDispose]();
  }
}
