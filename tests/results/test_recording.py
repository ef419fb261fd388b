from ca3nony.results.listening import recording


def test_a_line_that_is_finished_while_it_is_read_is_no_error(tmp_path, monkeypatch):
    path, loads = tmp_path / recording.FILE, recording.json.loads
    path.write_text(recording.HEADER + '{"connected": true}\n{"conn')

    def finishing(text):
        if text == b'{"conn':
            with path.open("a") as file:
                file.write('ected": true}\n')
        return loads(text)

    monkeypatch.setattr(recording.json, "loads", finishing)
    assert list(recording.read(path)) == [None]
