//! Does runs in parallel, and commits their rows in batches.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;

use super::plan::{Plan, Run};
use crate::dataset::tables::{of_inputs, of_runs};
use crate::dataset::{Catalog, Rows, RunId, Store, Table, TableWriter};
use crate::replay::outcome::Outcome;
use crate::replay::{self, scenario::Scenario};
use crate::support::error::{Error, Result};

/// A batch is committed after an eighth of the time so far, within these limits: a kill costs little, and even
/// a long study makes few files.
const BATCH_TIME: (Duration, Duration) = (Duration::from_millis(500), Duration::from_secs(600));
/// The finished runs that may wait for an earlier one, so that rows keep their order.
const MOST_WAITING: usize = 256;

type Finished = (Result<(Scenario, Outcome)>, Duration);

fn perform(plan: &Plan, run: &Run) -> Finished {
    let start = Instant::now();
    let attempt =
        || plan.scenario(run).and_then(|scenario| replay::run(&scenario, run.seed).map(|outcome| (scenario, outcome)));
    let result = catch_unwind(AssertUnwindSafe(attempt))
        .unwrap_or_else(|_| Err(Error::new("the run panicked, which is a bug in lasthop or in a part added to it")));
    (result, start.elapsed())
}

struct Batch<'a> {
    plan: &'a Plan<'a>,
    store: &'a Store,
    writers: BTreeMap<Table, TableWriter>,
    runs: Vec<RunId>,
    work: Duration,
}

impl Batch<'_> {
    fn add(&mut self, run: &Run, (result, time): Finished) -> Result<()> {
        let (plan, id) = (self.plan, run.id.text());
        let (stage, input, scheme, point) = plan.parts_of(run);
        let mut add = |table: Table, fill: &mut dyn FnMut(&mut Rows)| {
            self.writers.entry(table).or_insert_with(|| self.store.writer(table, &plan.swept.columns)).add(|rows| {
                if table == Table::Accuracy {
                    of_inputs::connection_key::put(rows, &input.facts.name, input.connection());
                }
                of_runs::run_key::put(rows, Some(&id));
                fill(rows);
            })
        };
        add(Table::Runs, &mut |rows| {
            of_runs::point::put(
                rows,
                stage.experiment.name.as_deref(),
                &input.facts.name,
                input.connection(),
                scheme,
                run.seed,
            );
            plan.swept.cells(&point).iter().for_each(|cell| rows.put_cell(cell));
            of_runs::failure::put(rows, result.as_ref().err().map(ToString::to_string).as_deref());
            if let Ok((_, outcome)) = &result {
                of_runs::measures::put(rows, &outcome.total);
                of_runs::whole::put(rows, outcome);
                of_runs::put_counters(rows, &outcome.total.meter.counts);
            }
        })?;
        if let Ok((scenario, outcome)) = &result {
            for (number, (flow, measures)) in scenario.flows.iter().zip(&outcome.flows).enumerate() {
                add(Table::Flows, &mut |rows| {
                    of_runs::flow::put(rows, number, flow, &scenario.groups[flow.group]);
                    of_runs::measures::put(rows, measures);
                    of_runs::put_counters(rows, &measures.meter.counts);
                })?;
            }
            for (lda, score) in outcome.scores(scenario) {
                add(Table::Accuracy, &mut |rows| of_inputs::accuracy::put(rows, lda, &score, "replay"))?;
            }
            outcome.links.iter().try_for_each(|link| add(Table::Links, &mut |rows| of_runs::link::put(rows, link)))?;
            outcome
                .records
                .series
                .iter()
                .try_for_each(|sample| add(Table::Series, &mut |rows| of_runs::sample::put(rows, sample)))?;
            outcome
                .records
                .arrivals
                .iter()
                .flatten()
                .try_for_each(|passage| add(Table::Arrivals, &mut |rows| of_runs::arrival::put(rows, passage)))?;
            outcome.repair_delays.values().iter().try_for_each(|delay| {
                add(Table::Delays, &mut |rows| of_runs::delay::put(rows, delay.seconds, delay.probability))
            })?;
        }
        for fetch in result.iter().flat_map(|(_, outcome)| &outcome.fetches) {
            let writer = self.writers.entry(Table::Fetches).or_insert_with(|| self.store.writer(Table::Fetches, &[]));
            writer.add(|rows| {
                of_inputs::connection_key::put(rows, &input.facts.name, Some(fetch.connection));
                of_runs::run_key::put(rows, Some(&id));
                of_runs::fetch::put(rows, fetch);
            })?;
        }
        self.runs.push(run.id);
        self.work += time;
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        let (runs, work) = (std::mem::take(&mut self.runs), std::mem::take(&mut self.work));
        let Some(first) = runs.first().map(|run| self.plan.places[run]) else { return Ok(()) };
        let parts =
            std::mem::take(&mut self.writers).into_values().map(TableWriter::finish).collect::<Result<Vec<_>>>()?;
        let _turn = self.store.turn()?;
        Catalog::commit(
            self.store,
            &self.plan.swept.layout(),
            first.into(),
            &runs,
            work.as_secs_f64(),
            parts.into_iter().flatten().collect(),
        )
    }
}

/// Workers take runs in order, and this thread writes them. It must not be one of the pool's.
pub(super) fn run_all(
    plan: &Plan,
    store: &Store,
    runs: &[Run],
    pool: &rayon::ThreadPool,
    bar: &ProgressBar,
) -> Result<()> {
    let (next, stopped, (sender, receiver)) =
        (AtomicUsize::new(0), AtomicBool::new(false), mpsc::sync_channel(MOST_WAITING));
    pool.in_place_scope(|scope| {
        let (next, stopped) = (&next, &stopped);
        scope.spawn_broadcast(move |_, _| {
            let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            for index in indices.take_while(|index| *index < runs.len() && !stopped.load(Ordering::Relaxed)) {
                let _ = sender.send((index, perform(plan, &runs[index])));
            }
        });
        let written = write(
            Batch { plan, store, writers: BTreeMap::new(), runs: Vec::new(), work: Duration::ZERO },
            runs,
            receiver,
            bar,
        );
        stopped.store(true, Ordering::Relaxed);
        written
    })
}

fn write(mut batch: Batch, runs: &[Run], finished: mpsc::Receiver<(usize, Finished)>, bar: &ProgressBar) -> Result<()> {
    let (start, mut waiting, mut in_order, mut left) = (Instant::now(), BTreeMap::new(), 0, runs.len());
    let mut due = BATCH_TIME.0;
    while left > 0 {
        // Short runs are collected by the handful, which saves a wake-up for each.
        std::thread::sleep(Duration::from_micros(500));
        let first = finished.recv_timeout(due.saturating_sub(start.elapsed())).ok();
        for (index, result) in first.into_iter().chain(finished.try_iter().take(MOST_WAITING)) {
            waiting.insert(index, result);
            left -= 1;
            bar.inc(1);
        }
        let is_due = start.elapsed() >= due || left == 0;
        let mut crowd = waiting.len();
        while let Some(entry) =
            waiting.first_entry().filter(|entry| *entry.key() <= in_order || crowd > MOST_WAITING || is_due)
        {
            (in_order, crowd) = (in_order.max(entry.key() + 1), crowd - 1);
            batch.add(&runs[*entry.key()], entry.remove())?;
        }
        if is_due {
            batch.commit()?;
            due = start.elapsed() + (start.elapsed() / 8).clamp(BATCH_TIME.0, BATCH_TIME.1);
        }
    }
    Ok(())
}
