/** Disposes of what it is given, last first. Node 20 has no AsyncDisposableStack. */
export class Cleanup<Item extends AsyncDisposable = AsyncDisposable> implements AsyncDisposable {
  readonly items: Item[] = [];

  use<T extends Item>(item: T): T {
    this.items.push(item);
    return item;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await using _last = this.items.shift();
    if (this.items.length > 0) await this[Symbol.asyncDispose]();
  }
}
