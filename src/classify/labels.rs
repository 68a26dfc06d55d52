//! True causes of losses, from a table with the columns `seq` and `cause`.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::channel::sheet::Sheet;
use crate::network::packet::{Cause, Journey};
use crate::support::error::{Result, fail};

#[derive(Debug, Clone, Copy)]
struct Label {
    /// The sender's and the receiver's.
    ports: [Option<u16>; 2],
    cause: Cause,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Labels {
    by_seq: FxHashMap<i64, VecDeque<Label>>,
    pub unmatched: usize,
}

impl Labels {
    pub fn read(sheet: &Sheet) -> Result<Self> {
        let (Some(seq), Some(cause)) = (sheet.column(&["seq"]), sheet.column(&["cause", "label"])) else {
            fail!("labels need a header with the columns `seq` and `cause`");
        };
        let ports = [sheet.column(&["src_port", "source_port"]), sheet.column(&["dst_port", "destination_port"])];
        let mut labels = Self::default();
        for row in sheet.rows() {
            let Some(cause) = row.cause(cause)? else { continue };
            let port = |column: Option<usize>| {
                column.map_or(Ok(None), |column| row.optional(column)).map(|port| port.map(|port| port as u16))
            };
            let label = Label { ports: [port(ports[0])?, port(ports[1])?], cause };
            labels.by_seq.entry(row.number(seq)? as i64).or_default().push_back(label);
            labels.unmatched += 1;
        }
        Ok(labels)
    }

    /// A label for each journey that was lost. Losses of one number take its labels in order.
    pub fn take(&mut self, journeys: &[Journey], ports: Option<[u16; 2]>) -> Vec<Option<Cause>> {
        let fits = |label: &Label| {
            ports.is_none_or(|ports| (0..2).all(|end| label.ports[end].is_none_or(|port| port == ports[end])))
        };
        let label = |journey: &Journey| {
            let labels = self.by_seq.get_mut(&journey.seq).filter(|_| journey.is_lost())?;
            let label = labels.remove(labels.iter().position(fits)?)?;
            self.unmatched -= 1;
            Some(label.cause)
        };
        journeys.iter().map(label).collect()
    }
}
