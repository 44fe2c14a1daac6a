add_test(NAME second_attempt COMMAND sh -c "rm tried || ! touch tried")
