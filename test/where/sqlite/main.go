// Command sqlite says which records SQLite finds for each condition. It is a module
// of its own, so that the engine stays out of users' module graphs.
//
// Standard input is {"Records": [JSON text...], "Conditions": [SQL...]}, where a
// condition is about the column doc. Standard output has a list for each condition,
// with the indexes of its records.
package main

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"log"
	"os"

	_ "modernc.org/sqlite"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	var in struct{ Records, Conditions []string }
	if err := json.NewDecoder(os.Stdin).Decode(&in); err != nil {
		return err
	}
	db, err := sql.Open("sqlite", ":memory:?_pragma=case_sensitive_like(1)")
	if err != nil {
		return err
	}
	db.SetMaxOpenConns(1) // Each connection would have a memory of its own.
	if _, err := db.Exec("CREATE TABLE records (n INTEGER PRIMARY KEY, doc TEXT)"); err != nil {
		return err
	}
	for n, record := range in.Records {
		if _, err := db.Exec("INSERT INTO records VALUES (?, ?)", n, record); err != nil {
			return err
		}
	}
	found := make([]json.RawMessage, len(in.Conditions))
	for i, condition := range in.Conditions {
		var list string
		if err := db.QueryRow("SELECT json_group_array(n ORDER BY n) FROM records WHERE " + condition).Scan(&list); err != nil {
			return fmt.Errorf("%s: %w", condition, err)
		}
		found[i] = json.RawMessage(list)
	}
	return json.NewEncoder(os.Stdout).Encode(found)
}
