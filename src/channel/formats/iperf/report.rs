//! What iperf reports of a test, whether as text or as JSON, and which part of that describes the link.

use crate::channel::formats::format::Reading;
use crate::channel::formats::traces::TraceBuilder;
use crate::support::account::Account;
use crate::support::error::{Result, fail};
use crate::support::statistics::ratio;
use crate::units::{Rate, Time, counted};

/// How far the intervals may be from their summary. Rates have three digits, and the two ends stop at different times.
const SUMMARY_TOLERANCE: f64 = 0.1;

/// UDP's counts, which only the receiver knows.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Datagrams {
    pub lost: f64,
    pub total: f64,
}

impl Datagrams {
    pub fn add(&mut self, other: Self) {
        self.lost += other.lost;
        self.total += other.total;
    }

    /// A late datagram makes the next interval's count of losses negative, so the share is kept within 0 and 1.
    fn loss(self) -> Option<f64> {
        ratio(self.lost, self.total).filter(|loss| loss.is_finite()).map(|loss| loss.clamp(0.0, 1.0))
    }
}

/// What passed in some time: one interval, or a whole test.
#[derive(Debug, Clone, Copy)]
pub(super) struct Measurement {
    pub seconds: f64,
    pub bps: f64,
    pub datagrams: Option<Datagrams>,
}

impl Measurement {
    fn loss(&self) -> f64 {
        self.datagrams.and_then(Datagrams::loss).unwrap_or(0.0)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Role {
    #[default]
    Unknown,
    Receiver,
    TcpSender,
    /// Its intervals are what it offered, whatever the link then carried.
    UdpSender,
}

/// One end's report of one direction of one test.
#[derive(Debug, Clone, Default)]
pub(super) struct Report {
    /// Where it is in the file, such as `line 7`.
    pub place: String,
    pub role: Role,
    /// The server sends.
    pub is_reverse: bool,
    pub intervals: Vec<Measurement>,
    pub sent_total: Option<Measurement>,
    pub received_total: Option<Measurement>,
}

/// A test, as one end or both report it.
#[derive(Debug, Clone, Default)]
pub(super) struct Test {
    pub report: Report,
    pub other_end: Option<Report>,
}

/// The tests of a file one after the other, as far as they run in the direction of the first.
pub(super) fn reading(tests: Vec<Test>, account: &mut Account) -> Result<Reading> {
    let is_reverse = tests.first().is_some_and(|test| test.report.is_reverse);
    let (tests, opposite): (Vec<Test>, Vec<Test>) =
        tests.into_iter().partition(|test| test.report.is_reverse == is_reverse);
    account.note("its rates are what iperf achieved, which may be less than the link offered");
    if tests.len() > 1 {
        account.note(format!("its {} tests were joined", tests.len()));
    }
    if !opposite.is_empty() {
        account.warn(format!(
            "it also has {} in the other direction, which was left out",
            counted(opposite.len(), "test")
        ));
    }

    let mut trace = TraceBuilder::default();
    let mut datagrams = Datagrams::default();
    for test in tests {
        let report = test.best_report(account);
        for measurement in report.arrivals(account).map_err(|error| error.at(&report.place))? {
            trace
                .push(measurement.seconds, measurement.bps, measurement.loss())
                .map_err(|error| error.at(&report.place))?;
            datagrams.add(measurement.datagrams.unwrap_or_default());
        }
    }
    Ok(Reading { loss_rate: datagrams.loss(), ..trace.rates()? })
}

impl Test {
    /// The receiver's report, if the file has it: a sender counts what it wrote to its socket.
    fn best_report(self, account: &mut Account) -> Report {
        let Some(other) = self.other_end.filter(|other| !other.intervals.is_empty()) else { return self.report };
        account.note("both ends report the same test; the receiver's intervals were taken");
        let other_receives = match (self.report.role, other.role) {
            (Role::Receiver, _) | (_, Role::TcpSender | Role::UdpSender) => false,
            (Role::TcpSender | Role::UdpSender, _) | (_, Role::Receiver) => true,
            (Role::Unknown, Role::Unknown) => !self.report.is_reverse,
        };
        if other_receives { other } else { self.report }
    }
}

impl Report {
    /// What arrived, as finely as this report shows it.
    fn arrivals(&self, account: &mut Account) -> Result<Vec<Measurement>> {
        if self.role != Role::UdpSender && !self.intervals.is_empty() {
            self.check_against_summary(account);
            return Ok(self.intervals.clone());
        }
        let Some(received) = self.received() else {
            fail!(
                "this test has only what its sender offered, not what arrived; give the receiver's output, or run the client with --get-server-output"
            )
        };
        account.warn(
            "it has only the receiver's total, which was taken as a constant rate; --get-server-output adds the receiver's intervals",
        );
        Ok(vec![received])
    }

    /// The receiver's total. Older versions put the sender's rate beside the receiver's losses, which is undone here.
    fn received(&self) -> Option<Measurement> {
        let mut total = self.received_total?;
        if let Some(offered) = self.mean() {
            let arriving = 1.0 - total.loss();
            if (total.bps - offered.bps).abs() < (total.bps - offered.bps * arriving).abs() {
                total.bps *= arriving;
            }
        }
        Some(total)
    }

    /// All intervals as one.
    fn mean(&self) -> Option<Measurement> {
        let seconds = self.intervals.iter().map(|interval| interval.seconds).sum();
        let bits = self.intervals.iter().map(|interval| interval.bps * interval.seconds).sum();
        Some(Measurement { seconds, bps: ratio(bits, seconds)?, datagrams: None })
    }

    fn check_against_summary(&self, account: &mut Account) {
        let Some(mean) = self.mean() else { return };
        let is_near = |ours: f64, theirs: f64| (ours - theirs).abs() <= SUMMARY_TOLERANCE * theirs;
        let agrees = |total: &Measurement| is_near(mean.bps, total.bps) && is_near(mean.seconds, total.seconds);
        let totals = || self.received_total.iter().chain(&self.sent_total);
        if let Some(total) = totals().next()
            && !totals().any(agrees)
        {
            let describe =
                |part: &Measurement| format!("{} for {}", Rate::from_bps(part.bps), Time::from_seconds(part.seconds));
            account.warn(format!(
                "{}: the test's summary has {}, but its intervals have {}; those were used",
                self.place,
                describe(total),
                describe(&mean)
            ));
        }
    }
}
