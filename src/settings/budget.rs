//! The settings of the budgets that networks have.

use super::{Name, Text};
use containers::Bitrate;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use std::collections::HashSet;
use std::net::IpAddr;

const MOST_BUDGETS: usize = 1024;
/// In all budgets together. Each new viewer's address is compared with them.
const MOST_NETWORKS: usize = 4096;
pub(super) use super::channel::LOWEST_PUSH_RATE as LOWEST_RATE;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct BudgetSettings {
    pub name: Text<Name>,
    pub rate: Text<Bitrate>,
    pub networks: Vec<Text<IpNet>>,
}

impl BudgetSettings {
    /// What the node's own budget is called in the metrics and the API.
    pub const EGRESS_NAME: &str = "max_egress";

    pub fn covers(&self, address: IpAddr) -> bool {
        self.networks.iter().any(|network| network.contains(&address.to_canonical()))
    }
}

#[derive(Debug, thiserror::Error)]
pub enum BudgetError {
    #[error("there are {0} budgets; the limit is {MOST_BUDGETS}")]
    TooMany(usize),
    #[error("budget {0:?}: there are two of this name")]
    DuplicateName(String),
    #[error("budget {0:?}: that is the name of the node's own budget; choose another")]
    ReservedName(String),
    #[error("budget {0:?}: networks is empty; give ranges of addresses, like [\"10.8.0.0/16\"]")]
    NoNetworks(String),
    #[error("the budgets have {0} networks; the limit is {MOST_NETWORKS}")]
    TooManyNetworks(usize),
    #[error("budget {name:?}: rate is {rate}, and no picture fits under {LOWEST_RATE}; write it like 20M")]
    LowRate { name: String, rate: Bitrate },
}

pub(super) fn check(budgets: &[BudgetSettings]) -> Result<(), BudgetError> {
    if budgets.len() > MOST_BUDGETS {
        return Err(BudgetError::TooMany(budgets.len()));
    }
    let networks = budgets.iter().map(|budget| budget.networks.len()).sum();
    if networks > MOST_NETWORKS {
        return Err(BudgetError::TooManyNetworks(networks));
    }
    let mut names = HashSet::new();
    for budget in budgets {
        let name = budget.name.to_string();
        if name == BudgetSettings::EGRESS_NAME {
            return Err(BudgetError::ReservedName(name));
        } else if budget.networks.is_empty() {
            return Err(BudgetError::NoNetworks(name));
        } else if *budget.rate < LOWEST_RATE {
            return Err(BudgetError::LowRate { name, rate: *budget.rate });
        }
        if !names.insert(&budget.name.0) {
            return Err(BudgetError::DuplicateName(name));
        }
    }
    Ok(())
}
