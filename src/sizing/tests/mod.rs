mod nonsense;
