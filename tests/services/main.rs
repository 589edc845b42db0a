//! The PDP and the PIP as processes, with sidecars, Envoy and PostgreSQL beside them.
#![cfg(test)]

/// Runs each function of a [`installation::Store`] once on SQLite and once on PostgreSQL.
macro_rules! on_both_stores {
    ($($test:ident),* $(,)?) => {
        mod on_sqlite {
            $(#[tokio::test]
            async fn $test() {
                super::$test(crate::installation::Store::Sqlite).await;
            })*
        }

        mod on_postgresql {
            $(#[tokio::test]
            #[ignore = "needs PostgreSQL: run tests/run"]
            async fn $test() {
                super::$test(crate::installation::Store::postgres().await).await;
            })*
        }
    };
}

mod assignments;
mod assurance;
mod authzen;
mod clients;
mod downstream;
mod envoy;
mod faults;
mod identities;
mod imports;
mod inquiry;
mod installation;
mod ldap;
mod limits;
mod load;
mod negotiation;
mod obligations;
mod quotas;
mod remote;
mod routes;
mod scim;
mod search;
mod streams;
mod traces;
