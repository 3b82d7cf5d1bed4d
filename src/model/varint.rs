//! Unsigned numbers in seven bits a byte, the lowest first (LEB128).

#[inline]
pub fn write_varint(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline]
pub fn read_varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

/// Writes a number that may be negative, so that one near zero is short (zigzag encoding).
pub fn write_signed(number: i64, out: &mut Vec<u8>) {
    write_varint((number << 1 ^ number >> 63) as u64, out);
}

#[inline]
pub fn read_signed(bytes: &mut &[u8]) -> Option<i64> {
    let folded = read_varint(bytes)?;
    Some((folded >> 1) as i64 ^ -((folded & 1) as i64))
}

/// Writes a text after its length.
pub fn write_text(text: &str, out: &mut Vec<u8>) {
    write_varint(text.len() as u64, out);
    out.extend_from_slice(text.as_bytes());
}

pub fn read_text<'b>(bytes: &mut &'b [u8]) -> Option<&'b str> {
    let length = usize::try_from(read_varint(bytes)?).ok()?;
    std::str::from_utf8(bytes.split_off(..length)?).ok()
}
