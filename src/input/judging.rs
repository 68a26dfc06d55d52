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
pub(super) use crate::classify::labels::Case;
use crate::classify::labels::Labels;
use crate::classify::{Verdicts, features};
use crate::dataset::Table;
use crate::dataset::tables::of_inputs::{self, Traffic};
use crate::dataset::tables::{of_losses, of_paths, of_runs};
use crate::infer::streams;
use crate::network::clock_skew::Floor;
use crate::network::packet::{Cause, Journey, Mechanism};
use crate::protocol::lda::Score;
use crate::replay::scheme::LdaRule;
use crate::support::error::{Place, Result, fail};
use crate::support::host;
use crate::support::statistics::Moments;
use crate::units::{Time, counted};

pub(super) struct Judging<'a> {
    input: &'a str,
    request: &'a Request<'a>,
    /// With the name of their file.
    labels: Option<(Labels, String)>,
    /// For each outsider, its verdicts on this input.
    outside: Vec<Labels>,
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
    let delays = || journeys.iter().filter_map(Journey::exact_delay);
    let least = delays().min()?;
    Some((
        Time::from_seconds(delays().map(|delay| (delay - least).seconds()).collect::<Moments>().mean),
        delays().max()? - least,
    ))
}

/// The name of the labels in a file's folder, if there are any. It is relative to `base`.
fn labels_beside(file: &Path, base: &Path) -> Option<String> {
    let labels = file.with_file_name(LABELS_BESIDE);
    let name = labels.strip_prefix(base).unwrap_or(&labels).to_string_lossy().into_owned();
    labels.exists().then_some(name)
}

impl<'a> Judging<'a> {
    pub fn new(source: &'a Source, request: &'a Request, keys: &InputKeys) -> Result<Self> {
        let name = match (keys.labels.as_deref(), &source.origin) {
            (Some("beside"), Origin::File(file)) => labels_beside(file, request.base),
            (Some("beside"), _) | (None, _) => None,
            (Some(name), _) => Some(name.to_owned()),
        };
        let read =
            |name: String| Ok((Labels::read(&Sheet::new(&read_text(&name, request.base)?, None)).at(&name)?, name));
        let labels = name.filter(|_| request.judges.is_some()).map(read).transpose()?;
        let outsiders = request.judges.into_iter().flat_map(|judges| &judges.outsiders);
        let outside = outsiders.map(|outsider| outsider.on(&source.name)).collect();
        Ok(Self { input: &source.name, request, labels, outside, scores: BTreeMap::new() })
    }

    /// What did not match, once all losses are judged.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if let Some((labels, name)) = self.labels.as_ref().filter(|(labels, _)| labels.unmatched > 0) {
            warnings.push(format!(
                "this input shows no loss to match {} in {name}; such labels are not scored",
                counted(labels.unmatched, "label")
            ));
        }
        let outsiders = self.request.judges.into_iter().flat_map(|judges| &judges.outsiders);
        for (outsider, verdicts) in outsiders.zip(&self.outside) {
            warnings.extend(outsider.warnings(verdicts));
        }
        warnings
    }

    /// Judges one part of a connection. `hindsight` and `own_labels` have an entry for each journey.
    /// Without the former, the journeys are judged as a stream without company.
    pub fn judge(
        &mut self,
        case: &Case,
        journeys: &[Journey],
        hindsight: Option<&[Option<Mechanism>]>,
        own_labels: Option<&[Option<Cause>]>,
        output: &mut Output,
    ) -> Result<()> {
        host::stop_if_asked();
        let Some(judges) = self.request.judges.filter(|_| journeys.iter().any(Journey::is_lost)) else { return Ok(()) };
        let (labels, source) = match (&mut self.labels, own_labels) {
            (Some((labels, name)), _) => (labels.take(journeys, case), name.clone()),
            (None, own) => (own.map_or(vec![None; journeys.len()], <[_]>::to_vec), "cause column".to_owned()),
        };
        let labels = Verdicts::of_losses(journeys, &labels);
        if judges.describes_losses {
            self.describe_losses(case, journeys, &labels, output)?;
        }

        let has_labels = self.labels.is_some() || own_labels.is_some();
        let mut verdicts = Vec::new();
        for judge in &judges.all {
            verdicts.push(self.verdicts_of(judge, journeys, hindsight, has_labels.then_some(&labels))?);
        }
        for outside in &mut self.outside {
            verdicts.push(Verdicts::of_losses(journeys, &outside.take(journeys, case)));
        }

        for (place, lost) in journeys.iter().filter(|journey| journey.is_lost()).enumerate() {
            for (name, verdicts) in judges.names().zip(&verdicts) {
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

    fn verdicts_of(
        &self,
        judge: &Judge,
        journeys: &[Journey],
        hindsight: Option<&[Option<Mechanism>]>,
        labels: Option<&Verdicts>,
    ) -> Result<Verdicts> {
        let settings = self.request.settings;
        match (&judge.rule, hindsight, labels) {
            (None, Some(mechanisms), _) => Ok(Verdicts::of_mechanisms(journeys, mechanisms)),
            (None, None, _) => Ok(Verdicts::of_mechanisms(journeys, &streams::judge(journeys, None))),
            (Some(LdaRule::Lda(make)), ..) => {
                host::run_parts(judge.is_foreign, || Ok(Verdicts::online(journeys, make(settings)?)))
            }
            (Some(LdaRule::Omniscient), _, Some(labels)) => Ok(labels.clone()),
            (Some(LdaRule::Omniscient), _, None) => {
                fail!("`{}` repeats the labels, and there are none; give --labels", judge.name)
            }
        }
    }

    /// Writes each loss with its label, and with what its receiver knew.
    fn describe_losses(&self, case: &Case, journeys: &[Journey], labels: &Verdicts, output: &mut Output) -> Result<()> {
        let lost = journeys.iter().filter(|journey| journey.is_lost());
        for ((lost, label), features) in lost.zip(&labels.causes).zip(features(journeys)) {
            output.add_for(Table::Losses, self.input, Some(case.number), |rows| {
                of_runs::run_key::put(rows, None);
                of_losses::loss::put(rows, None, lost.seq, case.start + lost.sent, *label);
                if let Some(features) = &features {
                    of_losses::features::put(rows, features);
                }
            })?;
        }
        Ok(())
    }

    /// Writes the accuracy on a connection, if it had labels.
    pub fn close(&mut self, number: usize, output: &mut Output) -> Result<()> {
        let (Some(judges), Some(scores)) = (self.request.judges, self.scores.remove(&number)) else { return Ok(()) };
        judges.names().zip(&scores.by_judge).try_for_each(|(name, score)| {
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
