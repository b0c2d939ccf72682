import { fileURLToPath } from 'node:url'
import { UsageError } from '../base/errors.js'
import type { Row } from '../records/schema.js'
import type { KafkaSource } from '../sources/kafka/kafka-source.js'
import type { AnyJob, JobDefinition, JobModule } from './options.js'

/** Gives a job module's default export its types. */
export function defineJob<In = Row, Out = In>(
  job: JobDefinition<In, Out, KafkaSource<In>>,
): JobDefinition<In, Out, KafkaSource<In>>
export function defineJob<In = Row, Out = In>(job: JobDefinition<In, Out>): JobDefinition<In, Out>
export function defineJob<In, Out>(job: AnyJob<In, Out>): AnyJob<In, Out> {
  return job
}

async function importModule(url: string): Promise<{ readonly default?: unknown }> {
  if (!/\.[cm]?ts$/.test(url)) return import(url)
  // Node 20 cannot run TypeScript. Packages are left to Node, so that the job uses the Millrace that is running it.
  const { createJiti } = await import('jiti')
  return createJiti(import.meta.url, { nativeModules: ['millrace'], fsCache: false }).import(fileURLToPath(url))
}

export async function loadJob({ url, args, overrides }: JobModule): Promise<AnyJob> {
  const exported = (await importModule(url)).default
  const job = (typeof exported === 'function' ? await exported(args) : exported) as Partial<AnyJob> | undefined
  if (job?.source !== undefined && job.sink !== undefined) return { ...job, ...overrides } as AnyJob
  throw new UsageError({
    problem: `${url.startsWith('file:') ? fileURLToPath(url) : url} exports no job`,
    remedy: 'End it with: export default defineJob({ source, sink })',
  })
}
