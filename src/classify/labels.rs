//! True causes of losses, from a table with the columns `seq` and `cause`.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::channel::sheet::Sheet;
use crate::network::packet::{Cause, Journey};
use crate::support::error::{Result, fail};

/// One row of the table. A port that it leaves out fits any connection.
#[derive(Debug, Clone, Copy)]
struct Label {
    source_port: Option<u16>,
    destination_port: Option<u16>,
    cause: Cause,
}

impl Label {
    /// `ports` are the sender's and the receiver's. A flow without ports fits every label.
    fn fits(&self, ports: Option<[u16; 2]>) -> bool {
        let Some([source, destination]) = ports else { return true };
        self.source_port.is_none_or(|port| port == source)
            && self.destination_port.is_none_or(|port| port == destination)
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Labels {
    /// For each sequence number, the labels that no loss has taken yet, in the table's order.
    by_seq: FxHashMap<i64, VecDeque<Label>>,
    /// How many those are.
    pub unmatched: usize,
}

impl Labels {
    pub fn read(sheet: &Sheet) -> Result<Self> {
        let (Some(seq_column), Some(cause_column)) = (sheet.column(&["seq"]), sheet.column(&["cause", "label"])) else {
            fail!("labels need a header with the columns `seq` and `cause`");
        };
        let source_column = sheet.column(&["src_port", "source_port"]);
        let destination_column = sheet.column(&["dst_port", "destination_port"]);

        let mut labels = Self::default();
        for row in sheet.rows() {
            let Some(cause) = row.cause(cause_column)? else { continue };
            let port = |column: Option<usize>| -> Result<Option<u16>> {
                let Some(column) = column else { return Ok(None) };
                Ok(row.optional(column)?.map(|port| port as u16))
            };

            let label = Label { source_port: port(source_column)?, destination_port: port(destination_column)?, cause };
            labels.by_seq.entry(row.number(seq_column)? as i64).or_default().push_back(label);
            labels.unmatched += 1;
        }
        Ok(labels)
    }

    /// For each journey, its true cause if it was lost and has a label. Losses of one number take its labels in order.
    pub fn take(&mut self, journeys: &[Journey], ports: Option<[u16; 2]>) -> Vec<Option<Cause>> {
        journeys.iter().map(|journey| self.take_one(journey, ports)).collect()
    }

    fn take_one(&mut self, journey: &Journey, ports: Option<[u16; 2]>) -> Option<Cause> {
        if !journey.is_lost() {
            return None;
        }

        let labels = self.by_seq.get_mut(&journey.seq)?;
        let index = labels.iter().position(|label| label.fits(ports))?;
        self.unmatched -= 1;
        labels.remove(index).map(|label| label.cause)
    }
}
