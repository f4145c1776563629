// Runs before all else, since older releases fail later, in ways that name no cause. Keep it as `engines` has it.
const [major = 0, minor = 0] = globalThis.process.versions.node.split('.').map(Number);

if (!(major > 22 || (major === 22 && minor >= 12) || (major === 20 && minor >= 19))) {
  throw new Error(
    `warmpool needs Node.js 20.19 or a later 20, or 22.12 or newer. This is ${globalThis.process.versions.node}: install a newer one.`,
  );
}
