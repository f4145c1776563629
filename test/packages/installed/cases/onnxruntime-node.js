import * as runtime from 'onnxruntime-node';
import { double } from '../model.js';

export const answer = () => double(runtime);
