//! Adding up numbers, so that the result does not depend on their order.

use crate::model::question::Value;

/// Numbers with up to this many decimals are added exactly.
const DECIMALS: usize = 9;
const ONE: i128 = 10_i128.pow(DECIMALS as u32);

#[derive(Debug, Clone, Default)]
pub struct Sum {
    /// In units of 1 / `ONE`.
    exact: i128,
    /// The numbers that are too large or too fine for that.
    rest: f64,
    count: u64,
}

impl Sum {
    /// Leaves out a value that is no number.
    pub fn add(&mut self, value: &Value<'_>, times: u64) {
        let (Value::Number(text) | Value::Text(text)) = value else {
            return;
        };
        let exact = in_units(text)
            .and_then(|units| units.checked_mul(times.into()))
            .and_then(|units| self.exact.checked_add(units));
        match exact {
            Some(exact) => self.exact = exact,
            None => {
                let Some(number) = value.as_f64() else { return };
                self.rest += number * times as f64;
            }
        }
        self.count += times;
    }

    pub fn merge(&mut self, other: &Self) {
        match self.exact.checked_add(other.exact) {
            Some(exact) => self.exact = exact,
            None => self.rest += other.exact as f64 / ONE as f64,
        }
        self.rest += other.rest;
        self.count += other.count;
    }

    pub fn total(&self) -> Value<'static> {
        match self.count {
            0 => Value::Null,
            _ if self.rest == 0.0 => Value::number(self.exact_text()),
            _ => of_float(self.approximate()),
        }
    }

    pub fn average(&self) -> Value<'static> {
        of_float(self.approximate() / self.count as f64)
    }

    fn exact_text(&self) -> String {
        let sign = if self.exact < 0 { "-" } else { "" };
        let size = self.exact.unsigned_abs();
        let one = ONE.unsigned_abs();
        let text = format!("{sign}{}.{:0DECIMALS$}", size / one, size % one);
        text.trim_end_matches('0').trim_end_matches('.').to_owned()
    }

    fn approximate(&self) -> f64 {
        (self.exact / ONE) as f64 + (self.exact % ONE) as f64 / ONE as f64 + self.rest
    }
}

/// JSON has no infinity, so that is null.
pub fn of_float(number: f64) -> Value<'static> {
    match number.abs() {
        size if !size.is_finite() => Value::Null,
        size if size >= 1e21 || (size < 1e-9 && size > 0.0) => {
            Value::number(format_args!("{number:e}"))
        }
        _ => Value::number(number),
    }
}

fn in_units(text: &str) -> Option<i128> {
    if let Ok(whole) = text.parse::<i64>() {
        return Some(i128::from(whole) * ONE);
    }
    let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
    if fraction.len() > DECIMALS || !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let fraction = fraction.parse::<i128>().ok()? * 10_i128.pow((DECIMALS - fraction.len()) as u32);
    let sign = if whole.starts_with('-') { -1 } else { 1 };
    whole
        .parse::<i128>()
        .ok()?
        .checked_mul(ONE)?
        .checked_add(sign * fraction)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn total(numbers: &str) -> Value<'static> {
        let mut sum = Sum::default();
        for number in numbers.split(' ') {
            sum.add(&Value::Text(number.into()), 1);
        }
        sum.total()
    }

    #[test]
    fn decimals_and_long_numbers_add_up_exactly() {
        for (numbers, expected) in [
            ("0.1 0.2 x", "0.3"),
            ("-0.5 -10 0.25", "-10.25"),
            ("50 50", "100"),
            ("18446744073709551617 1", "18446744073709551618"),
            ("1e3 1", "1001"),
        ] {
            assert_eq!(total(numbers), Value::number(expected), "{numbers}");
        }
        assert_eq!(
            [total("x"), total("1e308 1e308")],
            [Value::Null, Value::Null]
        );
    }
}
