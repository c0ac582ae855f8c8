use super::*;

fn with(column: Option<&str>, unit: Option<Unit>) -> Layout {
    Layout { column: column.map(String::from), unit }
}

#[test]
fn a_trace_reads_the_same_however_it_is_laid_out() {
    for text in [
        "534\n1542\n0",
        "\u{feff}534\r\n\r\n  1542 \r\n0\r\n",
        "```text\n534\n1542\n0\n```\n",
        "# n,t,bytes\n0,about 1,534\n1,2,1542\n2,3,0\n",
        "534\r1542\r0\r",
        "Jurassic Park 1993, 25 frames/s, 8 bit, 64 kbit/s\n\nsize\n534\n# Scene 2\n1542\n0\n",
        "size\n534\nsize\n1542\n0\n",
        "5.340000e+02\n1542.0\n0.00\n",
        "\"534\",,\n,,\n\"1542\",,\n0,,\n",
        "# Sizes in bits\n4272\n12329\n0\n",
        "4272 bits\n12336 bits\n0 bits\n",
        "frame,type,bytes,note\n0,I,534,\"a, b\"\n1,P,1542,c\n2,B,0\n",
        "Export 2026-01-01;;\n;;\nTime;FrameSizeBits\n0,0;4272\n0,04;12336\n0,08;0\n",
        ",n,size_bytes\n,0,534\n,1,1542\n,2,0\n",
        "# No   Time [ms]   Size [Bit]   VQM (if any)\n0\t0.0\t4272\n3\t100.0\t12336\n1\t33.3\t0\n",
        "No.\tType\tLength [byte]\n-----------\n0\t\tI\t\t534\n1\t\tP\t\t1542\n2\t\tB\t\t0\n",
        "time [ms] size [B]\n0,0 534\n33,3 1542\n66,7 0\n",
        "| n | bytes |\n|---|---|\n| 0 | 534 |\n| 1 | 1542 |\n| 2 | 0 |\n",
    ] {
        assert_eq!(parse(text, "t", &Layout::default()), Ok(vec![534, 1542, 0]), "{text:?}");
    }
}

#[test]
fn an_answer_settles_the_question() {
    let text = "n size_a size_b\n0 16 800\n1 24 808\n";
    assert_eq!(parse(text, "t", &with(Some("2"), Some(Unit::Bytes))), Ok(vec![16, 24]));
    assert_eq!(parse(text, "t", &with(Some("Size B"), Some(Unit::Bits))), Ok(vec![100, 101]));
    assert_eq!(parse("frame,8\nframe,16\n", "t", &with(None, Some(Unit::Bits))), Ok(vec![1, 2]));
    for column in ["0", "4", "size"] {
        let error = parse(text, "t", &with(Some(column), None)).unwrap_err();
        assert!(error.cause.ends_with("1 (`n`), 2 (`size_a`), 3 (`size_b`)"), "{error}");
    }
}

#[test]
fn doubt_gets_a_question_and_a_bad_row_is_never_skipped() {
    for (text, line, cause) in [
        ("0 534\n1 1542\n", 1, "which column"),
        ("size_a,size_b\n1,2\n", 2, "which column"),
        ("1,534\n1,542\n", 1, "thousands separators"),
        ("n,size\n0,534\n1,1542\n", 2, "in bytes or in bits?"),
        ("Counted in bits\nsize\n534\n", 3, "in bytes or in bits?"),
        ("size (kB)\n5\n", 2, "a multiple"),
        ("534\n1.542\n7\n", 2, "decimals or a thousands separator?"),
        ("1,542\n534\n7\n", 1, "decimals or a thousands separator?"),
        ("1 542\n534\n7\n", 1, "2 columns where others have 1"),
        ("n,bytes\n0,1,542\n1,534\n2,7\n", 2, "3 columns where others have 2"),
        ("53x\n534\n7\n", 1, "`53x` is not a frame size"),
        ("n t bytes\n0 0 none\n1 1 5\n2 2 5\n", 2, "`none` is not a frame size"),
        ("bytes\nabout 534\n7\n7\n", 2, "2 columns where others have 1"),
        ("NaN\n534\n7\n", 1, "not a frame size"),
        ("534\n#DIV/0!\n7\n7\n", 2, "not a frame size"),
        ("\u{ff15}\n534\n7\n", 1, "not a frame size"),
        ("534\n7\n-5\n", 3, "not a frame size"),
        ("534\n7\n7.5\n", 3, "not a frame size"),
        ("534\n7\nNaN\n", 3, "not a frame size"),
        ("534\n7\nTotal 541\n", 3, "start it with `#`"),
        ("1e12\n", 1, "over the limit"),
        (&"1 ".repeat(3000), 1, "one frame on each"),
    ] {
        let error = parse(text, "t", &Layout::default()).expect_err(text);
        assert!(error.cause.contains(cause) && error.line == Some(line), "{text:?}: {error}");
    }
    for (text, cause) in
        [("", "no frame sizes"), ("size\n", "no frame sizes"), ("0\n0\n", "every frame is empty")]
    {
        assert!(parse(text, "t", &Layout::default()).unwrap_err().cause.contains(cause));
    }
}
