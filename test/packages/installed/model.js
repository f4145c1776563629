// An ONNX model that adds a vector of three floats to itself, written out as Protocol Buffers.
const number = (field, value) => Buffer.of(field << 3, value);
function nested(field, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.of((field << 3) | 2, body.length), body]);
}
const vector = (field, name) =>
  nested(field, nested(1, name), nested(2, nested(1, number(1, 1), nested(2, nested(1, number(1, 3))))));
const add = nested(1, nested(1, 'x'), nested(1, 'x'), nested(2, 'y'), nested(4, 'Add'));
export const MODEL = Buffer.concat([
  number(1, 8),
  nested(7, add, nested(2, 'double'), vector(11, 'x'), vector(12, 'y')),
  nested(8, number(2, 13)),
]);

export async function double({ InferenceSession, Tensor }) {
  const session = await InferenceSession.create(MODEL);
  const { y } = await session.run({ x: new Tensor('float32', [1, 2, 3], [3]) });
  await session.release();
  return [...y.data];
}
