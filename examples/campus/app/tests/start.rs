//! The application as a process.

#![cfg(test)]

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Command, Stdio};

#[test]
fn it_listens_where_it_is_told_and_is_healthy() {
    let mut campus =
        Command::new(env!("CARGO_BIN_EXE_campus")).arg("127.0.0.1:0").stderr(Stdio::piped()).spawn().unwrap();
    let said = BufReader::new(campus.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    let mut stream = std::net::TcpStream::connect(said.rsplit(' ').next().unwrap()).unwrap();
    stream.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    campus.kill().unwrap();
    campus.wait().unwrap();
    assert!(answer.ends_with("\r\n\r\nok\n"), "{answer}");
}
