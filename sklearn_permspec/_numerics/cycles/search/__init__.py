"""What is the best next term, and is it real?"""
