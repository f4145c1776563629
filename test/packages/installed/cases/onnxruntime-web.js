import * as runtime from 'onnxruntime-web';
import { double } from '../model.js';

export const answer = () => double(runtime);
