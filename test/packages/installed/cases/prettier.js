import { format } from 'prettier';

export const answer = () => format('a{color:red}', { parser: 'css' });
