package persistence

import "database/sql"

const selectMembers = "SELECT name, facts FROM members"

// PutMember adds or replaces a member of the cluster. Its facts are a JSON object.
func (s *Store) PutMember(name, facts string) {
	s.enqueue(func(db *database) error { return db.exec(putMember, name, facts) })
}

// DeleteMember removes a member, if it is stored.
func (s *Store) DeleteMember(name string) {
	s.enqueue(func(db *database) error { return db.exec(deleteMember, name) })
}

// Members returns the committed facts of the cluster's members, by name.
func (f *file) Members() (map[string]string, error) {
	members := make(map[string]string)
	err := f.readers.each(selectMembers, nil, func(rows *sql.Rows) error {
		var name, facts string
		err := rows.Scan(&name, &facts)
		members[name] = facts
		return err
	})
	return members, err
}
