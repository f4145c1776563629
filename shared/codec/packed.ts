// Arrays of numbers, as little-endian 32-bit integers or doubles.

/** From this length, an array of numbers is faster packed. */
export const PACKED_LENGTH = 32;

/** The bytes that each element needs when packed, or 0 unless all are numbers. */
export function packedWidth(array: unknown[]): 0 | 4 | 8 {
  let width: 4 | 8 = 4;
  try {
    for (let index = 0; index < array.length; index++) {
      const element = array[index];
      if (typeof element !== 'number') return 0;
      if ((element | 0) !== element || (element === 0 && 1 / element < 0)) width = 8;
    }
  } catch {
    return 0;
  }
  return width;
}

export function pack(numbers: number[], length: number, width: number, target: Buffer, offset: number): void {
  const view = new DataView(target.buffer, target.byteOffset + offset, length * width);
  if (width === 4)
    for (let index = 0; index < length; index++) view.setInt32(index * 4, numbers[index] as number, true);
  else
    for (let index = 0; index < length; index++) view.setFloat64(index * 8, numbers[index] as number, true);
}

// Two loops, so that V8 keeps small integers unboxed in one and doubles in the other.
export function unpackIntegers(view: DataView): number[] {
  const integers: number[] = [];
  integers.length = view.byteLength / 4;
  for (let index = 0; index < integers.length; index++) integers[index] = view.getInt32(index * 4, true);
  return integers;
}

export function unpackDoubles(view: DataView): number[] {
  const numbers: number[] = [];
  numbers.length = view.byteLength / 8;
  for (let index = 0; index < numbers.length; index++) numbers[index] = view.getFloat64(index * 8, true);
  return numbers;
}
