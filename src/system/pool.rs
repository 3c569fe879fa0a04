//! Doing many things side by side, when most take microseconds and a few take a minute.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::Duration;

const MOST_THREADS: usize = 256;
const STALL: Duration = Duration::from_millis(10);

/// Maps in order. It starts with a thread per core, and doubles that whenever the work stalls.
pub fn map<T: Send, R: Send>(items: Vec<T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let total = items.len();
    if total <= 1 {
        return items.into_iter().map(work).collect();
    }
    let queue = Mutex::new(items.into_iter().enumerate());
    let results = Mutex::new((0..total).map(|_| None).collect::<Vec<_>>());
    let taken = AtomicUsize::new(0);
    let overseer = thread::current();
    let worker = || {
        while let Some((index, item)) = queue.lock().ok().and_then(|mut queue| queue.next()) {
            taken.fetch_add(1, SeqCst);
            let result = work(item);
            if let Ok(mut results) = results.lock() {
                results[index] = Some(result);
            }
        }
        overseer.unpark();
    };
    thread::scope(|scope| {
        let (mut running, mut wanted) = (0, thread::available_parallelism().map_or(2, usize::from).min(4));
        while taken.load(SeqCst) < total {
            while running < wanted.min(total) && thread::Builder::new().spawn_scoped(scope, worker).is_ok() {
                running += 1;
            }
            if running == 0 {
                return worker();
            }
            let before = taken.load(SeqCst);
            thread::park_timeout(STALL);
            if taken.load(SeqCst) - before <= running {
                wanted = (running * 2).min(MOST_THREADS);
            }
        }
    });
    results.into_inner().unwrap_or_default().into_iter().flatten().collect()
}

/// Does `one` here, and meanwhile `other` if there is one.
pub fn both<A, B: Send>(one: impl FnOnce() -> A, other: Option<impl FnOnce() -> B + Send>) -> (A, Option<B>) {
    thread::scope(|scope| {
        let other = other.map(|other| scope.spawn(other));
        (one(), other.map(|other| other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))))
    })
}

/// Does `chore` at each interval for as long as `work` takes, and has finished with it on return.
pub fn meanwhile<R>(every: Duration, chore: impl Fn() + Send, work: impl FnOnce() -> R) -> R {
    let (at_work, ended) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            while ended.recv_timeout(every) == Err(mpsc::RecvTimeoutError::Timeout) {
                chore();
            }
        });
        let _at_work = at_work;
        work()
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn items_that_wait_for_each_other_all_get_a_thread() {
        let meeting = std::sync::Barrier::new(40);
        let doubled = super::map((0..40).collect(), |number| {
            meeting.wait();
            number * 2
        });
        assert_eq!(doubled, (0..40).map(|number| number * 2).collect::<Vec<_>>());
    }
}
