// Loaded into each agent. Its stdin closes when the program that started it is gone, even by SIGKILL.
process.stdin.on('close', () => process.exit()).resume();
