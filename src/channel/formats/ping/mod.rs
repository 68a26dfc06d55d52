//! The output of `ping` on Linux, BSD, macOS, BusyBox and Windows, as a loss pattern.
//!
//! Where the lines have sequence numbers, a number without a reply is a loss, and no other line can change that.
//! Windows numbers nothing, but prints one line for each request.

mod line;
mod run;

use super::format::{Format, Reading, Text};
use super::traces::{least_rtt, pattern_reading};
use crate::channel::sheet::lines::Line;
use crate::support::account::{Account, Gravity};
use crate::support::error::{Result, fail};
use crate::units::Time;
use line::{Event, Reply, Summary, timestamp};
use run::{MOST_PACKETS, Pace, Place, Run};

/// Every ping's default interval.
const USUAL_SPACING: Time = Time::SECOND;
/// A summary whose time is this close to that of the usual interval only confirms it.
const SPACING_TOLERANCE: f64 = 0.05;
/// The most sentences in another language that are quoted in the notes.
const MOST_QUOTED: usize = 5;

pub(super) const PING: Format = Format {
    name: "ping",
    summary: "the output of ping, as a loss pattern",
    recognises: |text| text.has_line(|line| Event::of(line).marks_the_format(line)),
    read,
};

/// Which lines stand for a lost packet.
#[derive(Clone, Copy, PartialEq)]
enum Dialect {
    Numbered,
    WindowsInEnglish,
    /// Its failures are in a language that we do not know, so each sentence is taken for one.
    WindowsTranslated,
}

impl Dialect {
    fn of(text: &Text) -> Self {
        let first_telling = text.lines().find_map(|line| match Event::of(line.text) {
            Event::Reply(Reply { seq: Some(_), .. })
            | Event::Failure { seq: Some(_) }
            | Event::Start { first_seq: Some(_) } => Some(Self::Numbered),
            Event::Reply(Reply { is_english: true, .. }) => Some(Self::WindowsInEnglish),
            Event::Reply(_) => Some(Self::WindowsTranslated),
            _ => None,
        });
        // Without any reply, only a failure in English shows the language.
        let has_english_failure = || text.has_line(|line| Event::of(line) == Event::Failure { seq: None });
        first_telling
            .unwrap_or_else(|| if has_english_failure() { Self::WindowsInEnglish } else { Self::WindowsTranslated })
    }
}

/// What has been read so far.
struct Log<'a> {
    dialect: Dialect,
    account: &'a mut Account,
    /// The requests of the runs that have ended.
    lost: Vec<bool>,
    run: Run,
    runs: usize,
    base_rtt: Option<Time>,
    stamped_pace: Pace,
    summarised_pace: Pace,
    quoted: Vec<String>,
}

fn read(text: &Text, account: &mut Account) -> Result<Reading> {
    let mut log = Log {
        dialect: Dialect::of(text),
        account,
        lost: Vec::new(),
        run: Run::default(),
        runs: 0,
        base_rtt: None,
        stamped_pace: Pace::default(),
        summarised_pace: Pace::default(),
        quoted: Vec::new(),
    };
    for line in text.lines() {
        log.add(line).map_err(|error| line.error(error))?;
    }
    log.begin_run(None);

    log.account.note("its losses, which may be of either direction, were all taken for the data's");
    if log.runs > 1 {
        log.account.note(format!("its {} runs of ping were joined", log.runs));
    }
    if !log.quoted.is_empty() {
        log.account.note(format!("each `{}` was read as a lost packet", log.quoted.join("` and `")));
    }
    let spacing = log.spacing(text);
    let mut reading = pattern_reading(&log.lost, spacing)?;
    reading.path.base_rtt = log.base_rtt;
    Ok(reading)
}

impl Log<'_> {
    fn add(&mut self, line: Line) -> Result<()> {
        match Event::of(line.text) {
            Event::Start { first_seq } => self.begin_run(first_seq),
            Event::Reply(reply) => self.reply(reply, line),
            Event::Failure { seq: Some(seq) } => drop(self.request(Some(seq), false, line)),
            Event::Failure { seq: None } if self.dialect != Dialect::Numbered => drop(self.request(None, false, line)),
            Event::Sentence if self.dialect == Dialect::WindowsTranslated => {
                self.request(None, false, line);
                self.quote(line.text);
            }
            Event::Summary(summary) => self.summary(summary)?,
            Event::Failure { seq: None } | Event::Remark => {}
            Event::Sentence | Event::Unknown => {
                self.account.leave_out(
                    line.record(),
                    Gravity::NotUnderstood,
                    "they are no output of ping that we know",
                );
            }
        }
        if self.lost.len() + self.run.len() > MOST_PACKETS {
            fail!("the log is over the limit of {MOST_PACKETS} packets; split it");
        }
        Ok(())
    }

    /// Ends the present run, and begins the next.
    fn begin_run(&mut self, first_seq: Option<u16>) {
        let ended = std::mem::replace(&mut self.run, Run::starting_at(first_seq));
        if ended.len() > 0 {
            self.runs += 1;
        }
        self.stamped_pace.add(ended.pace());
        self.lost.extend(ended.into_losses());
    }

    /// Enters the request that a line is about, and returns its place in the run.
    fn request(&mut self, seq: Option<u16>, is_first_reply: bool, line: Line) -> Option<usize> {
        let place = match seq.map_or(Place::Here(self.run.len()), |seq| self.run.place_of(seq, is_first_reply)) {
            Place::Here(place) => place,
            Place::NextRun => {
                self.begin_run(None);
                0
            }
            Place::Before => {
                self.account.leave_out(line.record(), Gravity::SetAside, "they are about requests before the first");
                return None;
            }
        };
        self.run.request(place, seq);
        Some(place)
    }

    fn reply(&mut self, reply: Reply, line: Line) {
        if self.dialect == Dialect::Numbered && reply.seq.is_none() {
            self.account.leave_out(line.record(), Gravity::NotUnderstood, "they are replies without a number");
            return;
        }
        if let Some(place) = self.request(reply.seq, !reply.is_marked, line) {
            self.run.answer(place, timestamp(line.text));
        }
        self.base_rtt = least_rtt(reply.rtt_millis).into_iter().chain(self.base_rtt).min();
    }

    fn summary(&mut self, summary: Summary) -> Result<()> {
        self.run.check(summary, self.account)?;
        if let Some(seconds) = summary.seconds {
            self.summarised_pace.add(Pace { seconds, steps: summary.sent.saturating_sub(1) as usize });
        }
        self.begin_run(None);
        Ok(())
    }

    /// Keeps a sentence for the notes, without any date or address in front of it.
    fn quote(&mut self, line: &str) {
        let sentence = line.rsplit(|letter: char| letter.is_ascii_digit()).next().unwrap_or_default();
        let sentence = sentence.trim_start_matches([':', ']', ' ']).replace(char::is_control, "?");
        if self.quoted.len() < MOST_QUOTED && !self.quoted.contains(&sentence) {
            self.quoted.push(sentence);
        }
    }

    /// The time between requests: as the user says, or the times in front of the replies, or the summary.
    fn spacing(&mut self, text: &Text) -> Time {
        let is_unusual = |seconds: &f64| (seconds / USUAL_SPACING.seconds() - 1.0).abs() > SPACING_TOLERANCE;
        if text.settings.get("trace.spacing").is_some() {
            return text.keys.spacing;
        }
        if let Some(seconds) = self.stamped_pace.spacing_seconds() {
            return Time::from_seconds(seconds);
        }
        let spacing =
            self.summarised_pace.spacing_seconds().filter(is_unusual).map_or(USUAL_SPACING, Time::from_seconds);
        self.account.note(format!("the packets were taken to be {spacing} apart (--set trace.spacing)"));
        spacing
    }
}
