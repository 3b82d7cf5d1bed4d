//! Rules and entries, from their text to their matches.
