//! Has each algorithm judge a recording's losses, and writes the verdicts and their accuracy.

use std::collections::BTreeMap;
use std::path::Path;

use super::judges::{Judge, LABELS_BESIDE};
use super::output::Output;
use super::request::{InputKeys, Request};
use super::source::{Origin, Source};
use super::tables::read_text;
use crate::channel::formats::Recording;
use crate::channel::sheet::Sheet;
use crate::classify::labels::Labels;
use crate::classify::{Verdicts, by_delay};
use crate::dataset::Table;
use crate::dataset::tables::of_inputs::{self, Traffic};
use crate::dataset::tables::{of_paths, of_runs};
use crate::network::clock_skew::Floor;
use crate::network::packet::{Cause, Journey, Mechanism};
use crate::protocol::lda::Score;
use crate::replay::scheme::LdaRule;
use crate::support::error::{Place, Result, fail};
use crate::support::statistics::Moments;
use crate::units::{Time, counted};

/// A connection whose losses are judged.
pub(super) struct Case<'a> {
    pub number: usize,
    pub protocol: &'a str,
    /// The sender's and the receiver's.
    pub ports: Option<[u16; 2]>,
    /// Where its clock's 0 lies in the input.
    pub start: Time,
}

pub(super) struct Judging<'a> {
    input: &'a str,
    request: &'a Request<'a>,
    /// With the name of their file.
    labels: Option<(Labels, String)>,
    /// Of the connections that have labels and are not closed yet, by their numbers.
    scores: BTreeMap<usize, Scores>,
}

struct Scores {
    /// One for each judge.
    by_judge: Vec<Score>,
    label_source: String,
}

/// The mean and the greatest one-way delay above the least.
pub(super) fn relative_delay(journeys: &[Journey]) -> Option<(Time, Time)> {
    let delays = || journeys.iter().filter_map(|journey| Some(journey.exact_arrival()? - journey.sent));
    let least = delays().min()?;
    Some((
        Time::from_seconds(delays().map(|delay| (delay - least).seconds()).collect::<Moments>().mean),
        delays().max()? - least,
    ))
}

impl<'a> Judging<'a> {
    pub fn new(source: &'a Source, request: &'a Request, keys: &InputKeys) -> Result<Self> {
        let beside = Path::new(&source.name).with_file_name(LABELS_BESIDE).to_string_lossy().into_owned();
        let name = match (keys.labels.as_deref(), &source.origin) {
            (Some("beside"), Origin::File(_)) => Some(beside).filter(|name| request.base.join(name).exists()),
            (Some("beside"), _) | (None, _) => None,
            (Some(name), _) => Some(name.to_owned()),
        };
        let read =
            |name: String| Ok((Labels::read(&Sheet::new(&read_text(&name, request.base)?, None)).at(&name)?, name));
        let labels = name.filter(|_| request.judges.is_some()).map(read).transpose()?;
        Ok(Self { input: &source.name, request, labels, scores: BTreeMap::new() })
    }

    pub fn warning(&self) -> Option<String> {
        let (labels, name) = self.labels.as_ref().filter(|(labels, _)| labels.unmatched > 0)?;
        Some(format!(
            "this input shows no loss to match {} in {name}; such labels are not scored",
            counted(labels.unmatched, "label")
        ))
    }

    /// Judges one part of a connection. `hindsight` and `own_labels` have an entry for each journey.
    /// Without the former, hindsight goes by the delay.
    pub fn judge(
        &mut self,
        case: &Case,
        journeys: &[Journey],
        hindsight: Option<&[Option<Mechanism>]>,
        own_labels: Option<&[Option<Cause>]>,
        output: &mut Output,
    ) -> Result<()> {
        let Some(judges) = self.request.judges.filter(|_| journeys.iter().any(Journey::is_lost)) else { return Ok(()) };
        let (labels, source) = match (&mut self.labels, own_labels) {
            (Some((labels, name)), _) => (labels.take(journeys, case.ports), name.clone()),
            (None, own) => (own.map_or(vec![None; journeys.len()], <[_]>::to_vec), "cause column".to_owned()),
        };
        let labels = Verdicts::of_losses(journeys, &labels);
        let verdicts_of = |Judge { name, rule }: &Judge| match rule {
            None => match hindsight {
                Some(mechanisms) => Ok(Verdicts::of_mechanisms(journeys, mechanisms)),
                None => Ok(Verdicts::of_mechanisms(journeys, &by_delay(journeys, self.request.settings)?)),
            },
            Some(LdaRule::Lda(make)) => Ok(Verdicts::online(journeys, make(self.request.settings)?)),
            Some(LdaRule::Omniscient) if self.labels.is_none() && own_labels.is_none() => {
                fail!("`{name}` repeats the labels, and there are none; give --labels")
            }
            Some(LdaRule::Omniscient) => Ok(labels.clone()),
        };
        let verdicts = judges.all.iter().map(verdicts_of).collect::<Result<Vec<_>>>()?;
        for (place, lost) in journeys.iter().filter(|journey| journey.is_lost()).enumerate() {
            for (Judge { name, .. }, verdicts) in judges.all.iter().zip(&verdicts) {
                output.add_for(Table::Verdicts, self.input, Some(case.number), |rows| {
                    let label = labels.causes[place].map(|cause| (cause, source.as_str()));
                    of_paths::verdict::put(rows, case.protocol, case.start, lost, name, verdicts.verdict(place), label);
                })?;
            }
        }
        if labels.causes.iter().any(Option::is_some) {
            let empty = || Scores { by_judge: vec![Score::default(); verdicts.len()], label_source: source };
            let scores = self.scores.entry(case.number).or_insert_with(empty);
            for (score, verdicts) in scores.by_judge.iter_mut().zip(&verdicts) {
                score.merge(&verdicts.score(&labels.causes));
            }
        }
        Ok(())
    }

    /// Writes the accuracy on a connection, if it had labels.
    pub fn close(&mut self, number: usize, output: &mut Output) -> Result<()> {
        let (Some(judges), Some(scores)) = (self.request.judges, self.scores.remove(&number)) else { return Ok(()) };
        judges.all.iter().zip(&scores.by_judge).try_for_each(|(Judge { name, .. }, score)| {
            output.add_for(Table::Accuracy, self.input, Some(number), |rows| {
                of_runs::run_key::put(rows, None);
                of_inputs::accuracy::put(rows, name, score, &scores.label_source);
            })
        })
    }

    /// Does all for one flow of a table of arrivals.
    pub fn table_flow(&mut self, number: usize, recording: &Recording, output: &mut Output) -> Result<()> {
        let mut journeys = recording.journeys.clone();
        let delays: Vec<_> =
            journeys.iter().filter_map(|journey| Some((journey.sent, journey.arrival()? - journey.sent))).collect();
        let floor = Floor::fit(&delays);
        // The two clocks may drift apart.
        journeys.iter_mut().for_each(|journey| journey.sent += floor.at(journey.sent) - floor.at(Time::ZERO));
        let first = journeys[0].sent;
        let arrivals = || journeys.iter().filter_map(Journey::arrival);
        let traffic = Traffic {
            name: Some(recording.name.as_str()).filter(|name| !name.is_empty()),
            duration: journeys[journeys.len() - 1].sent - first,
            packets: journeys.len() as u64,
            reordered: arrivals().zip(arrivals().skip(1)).filter(|(earlier, later)| earlier > later).count() as u64,
            lost: Some((journeys.len() - delays.len()) as u64),
            delay: relative_delay(&journeys),
            ..Traffic::default()
        };
        output.add_for(Table::Connections, self.input, Some(number), |rows| {
            of_inputs::traffic::put(rows, &traffic);
        })?;
        let case = Case { number, protocol: "table", ports: None, start: Time::ZERO - first };
        self.judge(&case, &journeys, None, recording.labels.as_deref(), output)?;
        self.close(number, output)
    }
}
