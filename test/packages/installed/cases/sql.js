import start from 'sql.js';

export const answer = async () => new (await start()).Database().exec('select 6 * 7')[0].values;
