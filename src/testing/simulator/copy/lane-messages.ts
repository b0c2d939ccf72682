import { sleep } from '../../../base/clock.js'
import type { LaneWrapper } from '../../../executors/local/local-executor.js'
import type { Surroundings } from '../site.js'

/** Resolves when a message that is sent now arrives: late, but after all that were sent before it. */
type Port = () => Promise<void>

function portOf({ clock, random }: Surroundings): Port {
  const longestMs = 2 + random() * 40
  let arrived = Promise.resolve()
  return () => {
    arrived = arrived.then(() => sleep(clock, Math.floor(random() * longestMs)))
    return arrived
  }
}

/** Each call of a method is a message one way, and its outcome one the other way. */
function behind<Target extends object>(target: Target, there: Port, back: Port): Target {
  return new Proxy(target, {
    get(_target, name) {
      const member: unknown = Reflect.get(target, name)
      if (typeof member !== 'function') return member
      return (...args: unknown[]) =>
        there()
          .then(() => member.apply(target, args))
          .finally(back)
    },
  })
}

/** Puts between the job and each further lane the delays of a thread's messages. */
export function delayingMessages(surroundings: Surroundings): LaneWrapper {
  return async (open, host) => {
    const [toLane, toJob] = [portOf(surroundings), portOf(surroundings)]
    return behind(await open(behind(host, toJob, toLane)), toLane, toJob)
  }
}
