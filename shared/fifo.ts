/** A queue whose `shift` takes constant time at any length, unlike an array's. */
export class Fifo<Item> {
  private items: (Item | undefined)[] = [];
  private head = 0;

  get size(): number {
    return this.items.length - this.head;
  }

  get first(): Item | undefined {
    return this.at(0);
  }

  get last(): Item | undefined {
    return this.size > 0 ? this.at(this.size - 1) : undefined;
  }

  private at(index: number): Item | undefined {
    return index < this.size ? this.items[this.head + index] : undefined;
  }

  *[Symbol.iterator](): Iterator<Item> {
    for (let i = 0; i < this.size; i++) yield this.at(i) as Item;
  }

  push(item: Item): void {
    this.items.push(item);
  }

  shift(): Item | undefined {
    if (this.size === 0) return undefined;
    const item = this.items[this.head];
    this.items[this.head++] = undefined;
    if (this.head >= 1024 && this.head >= this.size) {
      this.items = this.items.slice(this.head);
      this.head = 0;
    }
    return item;
  }
}
