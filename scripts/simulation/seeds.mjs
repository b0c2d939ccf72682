/** CI runs the seeds from 1 to this. */
export const CI_SEEDS = 2000
