import { soak } from '../bench/soak/soak.js';

it('loses nothing, leaks nothing and leaves nobody waiting while everything fails', async () => {
  const { counts, outcomes, violations, details } = await soak({
    seed: '1',
    tenants: 20,
    rounds: 1,
  });

  expect(details).toEqual([]);
  expect(Object.entries(violations).filter(([, count]) => count !== 0)).toEqual([]);
  expect(counts).toMatchObject({ 'app restarts': 1, 'PostgreSQL restarts': 3 });
  expect(counts['acknowledged writes']).toBeGreaterThan(0);
  expect(counts['errands answered']).toBeGreaterThan(0);
  expect(outcomes['list: 200']).toBeGreaterThan(0);
});
