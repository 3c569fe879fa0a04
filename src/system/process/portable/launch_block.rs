//! A process's arguments and variables, from the block that macOS gives for `KERN_PROCARGS2`.
//!
//! The block has the number of arguments, the program's path, padding, the arguments, and then the variables. A program
//! that sets its title blanks its arguments. sysinfo does not count blank ones, and so takes variables in their place.

#[derive(Debug, Default, PartialEq)]
pub struct LaunchBlock {
    pub arguments: Vec<String>,
    pub environment: Vec<String>,
}

/// Empty for a process that has ended, or that is another user's.
pub fn of(pid: u32) -> LaunchBlock {
    read(pid).and_then(|block| parse(&block)).unwrap_or_default()
}

fn parse(block: &[u8]) -> Option<LaunchBlock> {
    let (count, strings) = block.split_first_chunk()?;
    let count = usize::try_from(i32::from_ne_bytes(*count)).ok()?;
    let mut words = strings.split(|&byte| byte == 0).skip(1).skip_while(|padding| padding.is_empty());
    let text = |word: &[u8]| (!word.is_empty()).then(|| String::from_utf8_lossy(word).into_owned());
    let arguments = words.by_ref().take(count).filter_map(text).collect();
    Some(LaunchBlock { arguments, environment: words.filter_map(text).filter(|pair| pair.contains('=')).collect() })
}

#[cfg(target_os = "macos")]
fn read(pid: u32) -> Option<Vec<u8>> {
    let mut name = [libc::CTL_KERN, libc::KERN_PROCARGS2, i32::try_from(pid).ok()?];
    let mut ask = |buffer: *mut u8, mut length: usize| {
        // SAFETY: `buffer` is null, which asks for the size, or has room for `length` bytes. No new value is set.
        let failed = unsafe { libc::sysctl(name.as_mut_ptr(), 3, buffer.cast(), &mut length, std::ptr::null_mut(), 0) };
        (failed == 0).then_some(length)
    };
    let mut block = vec![0; ask(std::ptr::null_mut(), 0)?];
    let length = ask(block.as_mut_ptr(), block.len())?;
    block.truncate(length);
    Some(block)
}

/// The same block, made from /proc. As on macOS, the programs in /bin and /usr/bin show no variables, but for Python.
#[cfg(not(target_os = "macos"))]
fn read(pid: u32) -> Option<Vec<u8>> {
    let file = |name: &str| std::fs::read(format!("/proc/{pid}/{name}")).ok();
    let (program, arguments) = (std::fs::read_link(format!("/proc/{pid}/exe")).ok()?, file("cmdline")?);
    let is_the_systems = ["/bin", "/usr/bin"].iter().any(|folder| program.starts_with(folder));
    let variables =
        if is_the_systems && !program.to_string_lossy().contains("python") { Vec::new() } else { file("environ")? };
    let count = arguments.iter().filter(|&&byte| byte == 0).count() as i32;
    Some([&count.to_ne_bytes(), program.as_os_str().as_encoded_bytes(), b"\0\0\0", &arguments, &variables].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(count: i32, strings: &str) -> [String; 2] {
        let block = parse(&[&count.to_ne_bytes(), strings.replace('|', "\0").as_bytes()].concat()).unwrap();
        [block.arguments.join(" "), block.environment.join(" ")]
    }

    #[test]
    fn no_variable_is_taken_for_an_argument() {
        assert_eq!(parsed(3, "/opt/make|||make|all|CC=gcc|A=1|B=2||"), ["make all CC=gcc", "A=1 B=2"]);
        assert_eq!(parsed(4, "/opt/node||pi||||||||||||||||||||A=1|B=2|"), ["pi", "A=1 B=2"]);
        assert_eq!(parsed(3, "/opt/bot|bot|--name||A=1|"), ["bot --name", "A=1"]);
        assert_eq!(parsed(2, "/bin/sleep||sleep|9|"), ["sleep 9", ""]);
    }

    #[test]
    fn a_block_that_is_cut_short_gives_what_it_has() {
        assert_eq!(parse(b"\x01\0"), None);
        assert_eq!(parsed(9, "/opt/bot|bot|--na"), ["bot --na", ""]);
    }
}
