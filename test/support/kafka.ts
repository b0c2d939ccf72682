import { systemClock } from '../../src/base/clock.js'
import { startJob } from '../../src/index.js'
import { MemoryBroker } from '../../src/testing/simulator/kafka/broker.js'
import { waitFor } from './cli.js'

const UNDISTURBED = {
  clock: systemClock,
  random: Math.random,
  intercept: (_name, _path, perform) => perform(undefined),
  step: (action) => action(),
}

/** The simulator's broker in real time, with these topics and their numbers of partitions. */
export function brokerWith(topics) {
  const broker = new MemoryBroker()
  for (const [name, count] of Object.entries(topics)) broker.growTopic(name, count)
  return Object.assign(broker, {
    send(topic, partition, records) {
      const values = records.map((record) => (typeof record === 'string' ? record : JSON.stringify(record)))
      broker.produce({ topic, partition }, values, 0)
    },
    /** The job gets `warnings`, and `until`, which waits for a condition unless the job fails first. */
    start(source, options) {
      const warnings = []
      const onEvent = ({ kind, message }) => kind === 'warning' && warnings.push(message)
      const kafka = broker.source({ sessionTimeout: 300, ...source }, UNDISTURBED)
      const job = startJob({ source: kafka, checkpointEvery: 20, onEvent, ...options })
      return Object.assign(job, { warnings, until: (condition) => Promise.race([job.done, waitFor(condition)]) })
    },
    copy: (source, options) => broker.start({ bounded: true, ...source }, options).done,
  })
}
