def test_the_nearest_passages_come_first_each_as_a_document(cli, file):
    collection = file("THE SHIP SAILS\nTHE SEA\n\nTHE CAT SLEEPS\n\nTHE DOG AND THE OLD SHIP\n")
    query = file("utt-1 the ship\nutt-2 at sea.\n")
    result = cli("retrieve", "--passages=2", collection, query, "-")
    assert result.out == "THE SHIP SAILS\nTHE SEA\n\nTHE DOG AND THE OLD SHIP\n\n"


def test_counts_can_be_the_query_of_two_pass(cli, file):
    collection, counts = file("THE SHIP SAILS\n\nTHE CAT SLEEPS\n"), file("THE 9.5\nCAT 0.6\n")
    arguments = "--weighting=centred", "--from-counts", "--passages=1", collection, counts, "-"
    assert cli("retrieve", *arguments).out == "THE CAT SLEEPS\n\n"
    assert "no effect" in cli("retrieve", "--keywords=3", *arguments, status=1).err
