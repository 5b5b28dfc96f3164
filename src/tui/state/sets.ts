export function withItems<Item>(set: ReadonlySet<Item>, items: Iterable<Item>): ReadonlySet<Item> {
  return new Set([...set, ...items]);
}

/** With the item if `isIn`, and else without it. By default, the opposite of now. */
export function toggled<Item>(set: ReadonlySet<Item>, item: Item, isIn = !set.has(item)): ReadonlySet<Item> {
  return isIn ? withItems(set, [item]) : new Set([...set].filter((other) => other !== item));
}
