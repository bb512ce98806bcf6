-- Runs once, on a database that has no schema "tracker". A constraint's name is the message that a user reads.
create schema tracker;

create domain identifier as text
  constraint "An id has 1 to 64 characters." check (length(value) between 1 and 64);
create domain short_name as text
  constraint "A name has 1 to 40 characters." check (value ~ '\S' and length(value) <= 40);

create table people (name short_name primary key);

create table boards (
  id identifier primary key default gen_random_uuid(),
  name short_name not null,
  open_to_newcomers boolean not null default false
);

create table members (
  board_id identifier references boards on delete cascade,
  person short_name constraint "Nobody has signed in under that name." references people on delete cascade,
  primary key (board_id, person)
);
create index on members (person);

create table issues (
  id identifier primary key default gen_random_uuid(),
  number int generated always as identity,
  board_id identifier not null references boards on delete cascade,
  title text not null
    constraint "A title has 1 to 120 characters." check (title ~ '\S' and length(title) <= 120),
  description text not null default ''
    constraint "A description has at most 4,000 characters." check (length(description) <= 4000),
  status text not null default 'TODO'
    constraint "A status is TODO, DOING or DONE." check (status in ('TODO', 'DOING', 'DONE')),
  unique (board_id, id)
);

create table comments (
  id identifier primary key default gen_random_uuid(),
  board_id identifier not null,
  issue_id identifier not null,
  author short_name not null,
  text text not null
    constraint "A comment has 1 to 2,000 characters." check (text ~ '\S' and length(text) <= 2000),
  created_at timestamptz not null default now(),
  constraint "That issue is no longer on the board." foreign key (board_id, issue_id)
    references issues (board_id, id) on update cascade on delete cascade
);
create index on comments (board_id, issue_id);

create table stars (
  person short_name references people on delete cascade,
  issue_id identifier references issues on delete cascade,
  primary key (person, issue_id)
);

-- The edits that have been applied, so that one that is sent again changes nothing.
create table edits (id identifier primary key, applied_at timestamptz not null default now());

-- These five lines make the tables live, whoever writes to them. After the type come the columns that select lists.
select molinillo.watch('boards', 'Board');
select molinillo.watch('members', 'Member', 'board_id', 'person');
select molinillo.watch('issues', 'Issue', 'board_id');
select molinillo.watch('comments', 'Comment', 'board_id', 'issue_id');
select molinillo.watch('stars', 'Star', 'person');

insert into boards values ('tour', 'A short tour', true), ('website', 'Website', true);
insert into issues (board_id, status, title, description) values
  ('tour', 'TODO', 'Change this row in SQL', 'Paste the statement that the server printed into its terminal.'),
  ('tour', 'TODO', 'Star an issue', 'A star is your own. The rest of the board is executed once for everyone.'),
  ('tour', 'TODO', 'Stop the server, and keep editing', 'Your edits wait here, and are sent when it is back.'),
  ('tour', 'TODO', 'Remove a member', 'Their tab loses the board at once.'),
  ('tour', 'DOING', 'Open a second tab under another name', 'You will see which issue that tab has open.'),
  ('tour', 'DONE', 'Start the tracker', ''),
  ('website', 'TODO', 'Write the pricing page', ''),
  ('website', 'DOING', 'Make the menu work on a phone', '');
