//! Why each packet of a recording was lost, by each algorithm.

mod hindsight;
pub(crate) mod labels;

pub(crate) use hindsight::by_delay;

use crate::network::packet::{Cause, Journey};
use crate::protocol::lda::{Lda, Observer, Score, TimeInUse};

/// The name of the classifier that sees a whole recording.
pub(crate) const HINDSIGHT: &str = "hindsight";

/// One algorithm's verdicts on a recording: one for each lost packet, in the order of sending.
#[derive(Clone)]
pub(crate) struct Verdicts {
    pub causes: Vec<Option<Cause>>,
    pub time_in: TimeInUse,
}

impl Verdicts {
    /// Picks the lost packets' entries from one for each journey.
    pub fn of_losses(journeys: &[Journey], causes: &[Option<Cause>]) -> Self {
        let lost = journeys.iter().zip(causes).filter(|(journey, _)| journey.is_lost());
        Self { causes: lost.map(|(_, cause)| *cause).collect(), time_in: TimeInUse::default() }
    }

    pub fn online(journeys: &[Journey], lda: Box<dyn Lda>) -> Self {
        let (causes, time_in) = Self::for_each_journey(journeys, lda);
        Self { time_in, ..Self::of_losses(journeys, &causes) }
    }

    /// Shows the LDA what a receiver saw, in the order in which it saw it.
    fn for_each_journey(journeys: &[Journey], lda: Box<dyn Lda>) -> (Vec<Option<Cause>>, TimeInUse) {
        let mut arrivals: Vec<_> =
            journeys.iter().enumerate().filter_map(|(index, journey)| Some((journey.arrival()?, index))).collect();
        arrivals.sort_unstable();
        let (mut observer, mut causes, mut next) = (Observer::new(lda), vec![None; journeys.len()], 0);
        for (time, index) in arrivals {
            let verdict = observer.observe(index as u64, journeys[index].sent, time);
            if index >= next {
                causes[next..index].fill(verdict);
                next = index + 1;
            }
        }
        (causes, observer.time_in)
    }

    pub fn score(&self, labels: &[Option<Cause>]) -> Score {
        let mut score = Score::default();
        self.causes.iter().zip(labels).for_each(|(verdict, label)| score.add(*label, *verdict));
        score.time_in = self.time_in.clone();
        score
    }
}
