export { type Backend, type BackendOptions, spawnBackend } from './backend/spawn-backend.js';
