//! Argon2id. Each call keeps a CPU busy for many milliseconds, by design.

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{Error, PasswordHasher, PasswordVerifier};
use argon2::{Argon2, Params};

const MEMORY_KIB: u32 = 7 * 1024;
const PASSES: u32 = 5;

pub fn hash(password: &str) -> Result<String, Error> {
    let argon2 = Argon2::from(Params::new(MEMORY_KIB, PASSES, 1, None)?);
    Ok(argon2.hash_password(password.as_bytes())?.to_string())
}

pub fn matches(password: &str, hash: &str) -> Result<bool, Error> {
    match Argon2::default().verify_password(password.as_bytes(), &PasswordHash::new(hash)?) {
        Ok(()) => Ok(true),
        Err(Error::PasswordInvalid) => Ok(false),
        Err(error) => Err(error),
    }
}
