import type { Row } from '../harness/trial.js';
import type { SubjectOptions } from '../subjects/subject.js';

/** Sets our side on Fastify against its trial's subject `floor`, to show what is left to gain. */
export function floorRow(
  job: SubjectOptions['floor-server']['job'],
  title: string,
  peer: string,
): Row {
  const id = `floor-${job}`;
  return { id, title: `${title}, Fastify`, peer, subjects: ['ours', 'floor'], figure: 'rate' };
}
